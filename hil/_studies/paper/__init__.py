"""The paper's figures and claims, and the measurements that a testbed adds to them."""
