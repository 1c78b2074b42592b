# `cpack` in the build folder makes a Debian package for this release of the distribution.
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The gr-arraysync developers" CACHE STRING "The package's maintainer")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "OFDM synchronisation on antenna arrays for GNU Radio")
set(CPACK_PACKAGE_DESCRIPTION "Blocks, a Python package, the arraysync command and a C++ library that
find OFDM frames on an antenna array, and estimate and remove their offsets.")
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE
    GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION comm)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_LIST_DIR}/debian/postinst
    ${CMAKE_CURRENT_LIST_DIR}/debian/prerm ${CMAKE_CURRENT_LIST_DIR}/debian/triggers)

# The extension loads in one minor version of Python only. Debian's gnuradio leaves out the GTK that
# Companion needs, and NumPy is many times slower on the reference BLAS.
math(EXPR next_minor "${Python_VERSION_MINOR} + 1")
string(JOIN ", " CPACK_DEBIAN_PACKAGE_DEPENDS
    "gnuradio (>= ${least_gnuradio})" gir1.2-gtk-3.0 libopenblas0-pthread
    "python3 (>= 3.${Python_VERSION_MINOR}~)" "python3 (<< 3.${next_minor})"
    python3-numpy python3-scipy python3-matplotlib python3-h5py python3-zmq python3-threadpoolctl
    python3-tqdm python3-pyqt5 python3-pyqtgraph)
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS uhd-host)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS python3-distributed)

set(CPACK_ARRAYSYNC_PYTHON ${Python_EXECUTABLE})
set(CPACK_ARRAYSYNC_PYTHON_DIR ${GR_PYTHON_DIR})
set(CPACK_PROJECT_CONFIG_FILE ${CMAKE_CURRENT_LIST_DIR}/debian/check.cmake)
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR} RENAME copyright)
include(CPack)
