file(GLOB kernel_sources CONFIGURE_DEPENDS *.cc)

# Compiled once, for both the C++ library and the self-contained Python extension.
add_library(arraysync-kernels OBJECT ${kernel_sources})
target_include_directories(arraysync-kernels PUBLIC ${PROJECT_SOURCE_DIR}/include PRIVATE .)
target_link_libraries(arraysync-kernels PUBLIC hwy::hwy PRIVATE Eigen3::Eigen)
# lib/simd.h keeps vectors in structs, which rules out the sizeless SVE and RVV types.
target_compile_definitions(arraysync-kernels PRIVATE
    HWY_COMPILE_ALL_ATTAINABLE
    "HWY_DISABLED_TARGETS=(~(HWY_AVX3|HWY_AVX2|HWY_SSE4|HWY_NEON|HWY_EMU128|HWY_SCALAR))")
# Skips the NaN recovery that makes every std::complex product a library call.
target_compile_options(arraysync-kernels PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
