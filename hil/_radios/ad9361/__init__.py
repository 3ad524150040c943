"""The driver for AD9361 boards, through pyadi-iio and libiio."""
