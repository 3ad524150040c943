"""Set up the environment if need be, and run the experiment. Arguments go to `hil run`."""

import sys

from _environment import become, prepare

if __name__ == "__main__":
    prepare()
    become("-m", "hil", "run", *sys.argv[1:])
