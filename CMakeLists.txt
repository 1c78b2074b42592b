cmake_minimum_required(VERSION 3.18)
project(gr-arraysync VERSION 0.1.0 LANGUAGES CXX)

option(ARRAYSYNC_WERROR "Treat compiler warnings as errors" OFF)
option(ARRAYSYNC_IN_PLACE "Build the Python extension beside its sources, as ./run does" OFF)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options(-Wall -Wextra -fno-math-errno $<$<BOOL:${ARRAYSYNC_WERROR}>:-Werror>)

include(GNUInstallDirs)
find_package(hwy 1.0 REQUIRED CONFIG)
find_package(Eigen3 3.4 REQUIRED CONFIG)

add_subdirectory(lib)
add_subdirectory(python)
