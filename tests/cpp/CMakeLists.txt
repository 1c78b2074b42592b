# Builds inside the project, or alone against an installation.
cmake_minimum_required(VERSION 3.18)
project(test_library LANGUAGES CXX)

if(NOT TARGET gnuradio::gnuradio-arraysync)
    find_package(gnuradio-arraysync 0.1 REQUIRED)
endif()

file(GLOB sources CONFIGURE_DEPENDS *.cc)
add_executable(test_library ${sources})
target_link_libraries(test_library PRIVATE gnuradio::gnuradio-arraysync)
target_compile_options(test_library PRIVATE -Wno-deprecated-declarations)
