choose_gnuradio_python()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
set(least_gnuradio 3.10.5)
require_gnuradio_version(${least_gnuradio})
require_package(pybind11 2.10 pybind11-dev)

file(GLOB binding_sources CONFIGURE_DEPENDS arraysync/bindings/*.cc)
pybind11_add_module(_kernels NO_EXTRAS ${binding_sources})
target_link_libraries(_kernels PRIVATE arraysync-kernels)
# Bindings do no arithmetic, and pybind11 compiles much faster this way.
if(NOT ARRAYSYNC_SANITIZE)
    target_compile_options(_kernels PRIVATE -O1)
endif()

if(ARRAYSYNC_IN_PLACE)
    set(package_dir ${CMAKE_CURRENT_SOURCE_DIR}/arraysync)
    set_target_properties(_kernels PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${package_dir})
    file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/site/gnuradio)
    file(CREATE_LINK ${package_dir} ${PROJECT_BINARY_DIR}/site/gnuradio/arraysync SYMBOLIC)
endif()

if(SKBUILD)
    # pip writes the command, and puts the wheel's data under the environment's prefix.
    set(GR_PYTHON_DIR .)
    set(data_dir ${SKBUILD_DATA_DIR}/share)
else()
    set(data_dir ${CMAKE_INSTALL_DATADIR})
    set(GR_PYTHON_DIR "" CACHE STRING "Folder for Python packages; by default Python's own choice")
    if(NOT GR_PYTHON_DIR)
        execute_process(
            COMMAND ${Python_EXECUTABLE} ${PROJECT_SOURCE_DIR}/cmake/python_dir.py
                ${CMAKE_INSTALL_PREFIX}
            OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
    endif()
    message(STATUS "Python package: ${GR_PYTHON_DIR}, for ${Python_EXECUTABLE}")
    if(IS_ABSOLUTE ${GR_PYTHON_DIR})
        set(packages_from_bin ${GR_PYTHON_DIR})
    else()
        file(RELATIVE_PATH packages_from_bin
            ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_PREFIX}/${GR_PYTHON_DIR})
    endif()
    configure_file(${PROJECT_SOURCE_DIR}/cmake/arraysync.in bin/arraysync @ONLY)
    install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/bin/arraysync TYPE BIN)
endif()

# No gnuradio/__init__.py: GNU Radio's own finds this folder on any entry of the path.
install(DIRECTORY arraysync DESTINATION ${GR_PYTHON_DIR}/gnuradio
    PATTERN bindings EXCLUDE PATTERN __pycache__ EXCLUDE PATTERN *.so EXCLUDE)
install(TARGETS _kernels LIBRARY DESTINATION ${GR_PYTHON_DIR}/gnuradio/arraysync)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/grc/ DESTINATION ${data_dir}/gnuradio/grc/blocks
    FILES_MATCHING PATTERN *.yml)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/examples/
    DESTINATION ${data_dir}/gnuradio/examples/arraysync
    PATTERN __pycache__ EXCLUDE PATTERN build EXCLUDE)

if(NOT SKBUILD AND CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
    include(${PROJECT_SOURCE_DIR}/cmake/package.cmake)
endif()
