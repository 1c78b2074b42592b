# Runs as cpack starts, and refuses a package that would install but not work.
if(NOT CPACK_ARRAYSYNC_PYTHON MATCHES "^(/usr)?/bin/python3")
    message(FATAL_ERROR "The package would need ${CPACK_ARRAYSYNC_PYTHON}. Configure with "
        "-DPython_EXECUTABLE=/usr/bin/python3 and build again.")
endif()
if(NOT CPACK_ARRAYSYNC_PYTHON_DIR MATCHES "^lib/python3[.0-9]*/dist-packages$")
    message(FATAL_ERROR "Debian's Python does not search ${CPACK_ARRAYSYNC_PYTHON_DIR} under /usr. "
        "Configure with -DCMAKE_INSTALL_PREFIX=/usr and no GR_PYTHON_DIR, and build again.")
endif()
# Without it, cpack silently leaves the libraries out of the dependencies.
find_program(shlibdeps dpkg-shlibdeps)
if(NOT shlibdeps)
    message(FATAL_ERROR "dpkg-shlibdeps is missing. Run: sudo apt-get install dpkg-dev file")
endif()
