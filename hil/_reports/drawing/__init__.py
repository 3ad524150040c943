"""What all figures and pages share: style, margins and HTML."""
