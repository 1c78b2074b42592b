file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.cc)
set(deprecated_sources ${kernel_sources})
list(FILTER deprecated_sources INCLUDE REGEX "^deprecated/")
list(FILTER kernel_sources EXCLUDE REGEX "^deprecated/")

# Compiled once, for both the C++ library and the self-contained Python extension.
add_library(arraysync-kernels OBJECT ${kernel_sources})
# The bindings also see the headers here, which are not installed.
target_include_directories(arraysync-kernels PUBLIC ${PROJECT_SOURCE_DIR}/include
    ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(arraysync-kernels PUBLIC hwy::hwy)
# simd/simd.h keeps vectors in structs, which rules out the sizeless SVE and RVV types.
target_compile_definitions(arraysync-kernels PRIVATE
    HWY_COMPILE_ALL_ATTAINABLE
    "HWY_DISABLED_TARGETS=(~(HWY_AVX3|HWY_AVX2|HWY_SSE4|HWY_NEON|HWY_EMU128|HWY_SCALAR))")
# Skips the NaN recovery that makes every std::complex product a library call.
target_compile_options(arraysync-kernels PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
# Highway's NEON target asks for the crypto extension, and GCC then refuses to inline its vectors'
# constructors into our structs. No kernel uses those instructions.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64)")
    target_compile_options(arraysync-kernels PRIVATE -march=armv8-a+crypto)
endif()

if(SKBUILD)
    return()
endif()

# Only this library has the released kernels that the Python package no longer calls.
add_library(gnuradio-arraysync SHARED $<TARGET_OBJECTS:arraysync-kernels> ${deprecated_sources})
target_include_directories(gnuradio-arraysync PRIVATE ${PROJECT_SOURCE_DIR}/include .)
add_library(gnuradio::gnuradio-arraysync ALIAS gnuradio-arraysync)
target_link_libraries(gnuradio-arraysync PRIVATE hwy::hwy)
target_compile_features(gnuradio-arraysync PUBLIC cxx_std_17)
target_include_directories(gnuradio-arraysync INTERFACE
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
set_target_properties(gnuradio-arraysync PROPERTIES
    VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})

set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/gnuradio-arraysync)
set(version_file ${CMAKE_CURRENT_BINARY_DIR}/gnuradio-arraysyncConfigVersion.cmake)
include(CMakePackageConfigHelpers)
write_basic_package_version_file(${version_file} COMPATIBILITY SameMajorVersion)
install(TARGETS gnuradio-arraysync EXPORT arraysync-targets)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/ TYPE INCLUDE)
# The headers need only the standard library, so the exported target is the whole package.
install(EXPORT arraysync-targets NAMESPACE gnuradio:: FILE gnuradio-arraysyncConfig.cmake
    DESTINATION ${config_dir})
install(FILES ${version_file} DESTINATION ${config_dir})
