cmake_minimum_required(VERSION 3.13)
project(list C)
enable_testing()

add_library(list SHARED list.c)
add_executable(test_list test_list.c)
target_link_libraries(test_list list)

add_test(NAME pop COMMAND test_list pop)
add_test(NAME clear COMMAND test_list clear)
