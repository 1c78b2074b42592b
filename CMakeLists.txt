cmake_minimum_required(VERSION 3.18)
project(gr-arraysync VERSION 0.2.0 LANGUAGES CXX)

option(ENABLE_PYTHON "Build the Python package and the blocks, not only the C++ library" ON)
option(ARRAYSYNC_WERROR "Treat compiler warnings as errors" OFF)
option(ARRAYSYNC_SANITIZE "Check addresses and undefined behaviour, as ./run sanitize does" OFF)
option(ARRAYSYNC_TESTS "Build the C++ library's test program" OFF)
option(ARRAYSYNC_IN_PLACE "Build the Python extension beside its sources, as ./run does" OFF)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options(-Wall -Wextra -fno-math-errno $<$<BOOL:${ARRAYSYNC_WERROR}>:-Werror>)
if(ARRAYSYNC_SANITIZE)
    set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
    # Checks as calls, not inline, make unrolled kernels compile much faster.
    add_compile_options(${sanitizers} -Og -g1 -D_GLIBCXX_ASSERTIONS
        $<$<CXX_COMPILER_ID:GNU>:--param=asan-instrumentation-with-call-threshold=0>)
    add_link_options(${sanitizers})
endif()

include(GNUInstallDirs)
include(cmake/dependencies.cmake)
require_package(hwy 1.0 libhwy-dev)

add_subdirectory(lib)
if(ENABLE_PYTHON)
    add_subdirectory(python)
endif()
if(ARRAYSYNC_TESTS)
    add_subdirectory(tests/cpp)
endif()

if(NOT SKBUILD AND NOT TARGET uninstall)
    add_custom_target(uninstall
        COMMAND ${CMAKE_COMMAND} -P ${PROJECT_SOURCE_DIR}/cmake/uninstall.cmake VERBATIM)
endif()
