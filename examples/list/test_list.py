"""Tests the library that CMake has left in build/."""

from ctypes import CDLL, byref, c_long, c_void_p


def test_pop() -> None:
    library = CDLL("build/liblist.so")
    head = c_void_p()
    library.list_push(byref(head), c_long(7))
    assert library.list_pop(byref(head)) == 7
