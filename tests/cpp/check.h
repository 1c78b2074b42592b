// What the tests of the C++ library share. They cover the installed kernels that Python cannot
// call.
#pragma once

#include <gnuradio/arraysync/types.h>

#include <random>
#include <stdexcept>
#include <string>
#include <vector>

using namespace gr::arraysync;
using cf64 = std::complex<double>;

/// A static `Test` runs on each instruction set, and fails by throwing.
struct Test {
    const char* name;
    void (*run)();

    Test(const char* name, void (*run)()) : name(name), run(run) { all().push_back(this); }

    static std::vector<const Test*>& all()
    {
        static std::vector<const Test*> tests;
        return tests;
    }
};

inline void expect_near(cf64 found, cf64 wanted, double tolerance = 1e-4,
                        int line = __builtin_LINE())
{
    if (!(std::abs(found - wanted) <= tolerance))
        throw std::runtime_error("off by " + std::to_string(std::abs(found - wanted)) +
                                 " in line " + std::to_string(line));
}

template <typename T>
void expect_zeros(const std::vector<T>& values, int line = __builtin_LINE())
{
    for (const T value : values)
        expect_near(value, 0, 1e-3, line);
}

/// Of unit power, and the same in every run.
inline std::vector<cf32> noise(size_t count)
{
    static std::mt19937 generator;
    std::normal_distribution<float> part(0, 0.70710678f);
    std::vector<cf32> values(count);
    for (cf32& value : values)
        value = {part(generator), part(generator)};
    return values;
}
