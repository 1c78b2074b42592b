cmake_minimum_required(VERSION 3.18)
project(strongest_beam LANGUAGES CXX)

find_package(gnuradio-arraysync 0.1 REQUIRED)

add_executable(strongest_beam strongest_beam.cc)
target_link_libraries(strongest_beam PRIVATE gnuradio::gnuradio-arraysync)
