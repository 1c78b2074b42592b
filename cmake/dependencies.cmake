# Like find_package(... REQUIRED CONFIG), with the cure in its message.
macro(require_package name version debian_package)
    find_package(${name} ${version} QUIET CONFIG)
    if(NOT ${name}_FOUND)
        message(FATAL_ERROR "${name} ${version} or later is missing. On Debian, run: "
            "sudo apt-get install ${debian_package}")
    endif()
endmacro()

# The first python3 on PATH is often not the one GNU Radio was built for.
function(choose_gnuradio_python)
    if(Python_EXECUTABLE)
        return()
    endif()
    string(REPLACE ":" ";" candidates "$ENV{PATH}:/usr/bin")
    list(TRANSFORM candidates APPEND /python3)
    if(PYTHON_EXECUTABLE) # The spelling that GNU Radio and its other modules use.
        set(candidates ${PYTHON_EXECUTABLE})
    endif()
    foreach(candidate IN LISTS candidates)
        execute_process(COMMAND ${candidate} -c "from gnuradio import gr"
            RESULT_VARIABLE status OUTPUT_QUIET ERROR_QUIET)
        if(status EQUAL 0)
            set(Python_EXECUTABLE ${candidate} CACHE FILEPATH "The Python of GNU Radio" FORCE)
            return()
        endif()
    endforeach()
    message(FATAL_ERROR "No python3 imports gnuradio. Install GNU Radio 3.10.5 or later, or "
        "name its interpreter with -DPython_EXECUTABLE=..., or build only the C++ library with "
        "-DENABLE_PYTHON=OFF.")
endfunction()

# Passes where GNU Radio cannot be imported at all, as in pip's isolated builds.
function(require_gnuradio_version least)
    execute_process(
        COMMAND ${Python_EXECUTABLE} -c "from gnuradio import gr; print(gr.version().lstrip('v'))"
        OUTPUT_VARIABLE found OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    if(found MATCHES "^[0-9]+\\.[0-9]+" AND found VERSION_LESS least)
        message(FATAL_ERROR "GNU Radio ${found} is too old; gr-arraysync needs ${least} or later, "
            "as in Debian 12 or Ubuntu 24.04.")
    endif()
endfunction()
