find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 2.10 REQUIRED CONFIG)

file(GLOB binding_sources CONFIGURE_DEPENDS arraysync/bindings/*.cc)
pybind11_add_module(_kernels NO_EXTRAS ${binding_sources})
target_link_libraries(_kernels PRIVATE arraysync-kernels)
# Bindings do no arithmetic, and pybind11 compiles much faster this way.
target_compile_options(_kernels PRIVATE -O1)

if(ARRAYSYNC_IN_PLACE)
    set(package_dir ${CMAKE_CURRENT_SOURCE_DIR}/arraysync)
    set_target_properties(_kernels PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${package_dir})
    file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/site/gnuradio)
    file(CREATE_LINK ${package_dir} ${PROJECT_BINARY_DIR}/site/gnuradio/arraysync SYMBOLIC)
endif()
