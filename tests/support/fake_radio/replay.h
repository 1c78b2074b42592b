// A file of interleaved cf32 snapshots, repeated without end.
#pragma once

#include <algorithm>
#include <complex>
#include <fstream>
#include <string>
#include <vector>

namespace fake
{

// One row for each of the `width` channels; none without a file.
inline std::vector<std::vector<std::complex<float>>> read_rows(const std::string& path,
                                                               size_t width)
{
    std::ifstream file(path, std::ios::binary);
    std::vector<std::vector<std::complex<float>>> rows(file ? width : 0);
    std::complex<float> sample;
    for (size_t n = 0; file.read(reinterpret_cast<char*>(&sample), sizeof sample); ++n)
        rows[n % width].push_back(sample);
    return rows;
}

template <class T>
void replay(const std::vector<T>& row, size_t first, size_t count, T* out)
{
    for (size_t done = 0, size; done < count; done += size) {
        const size_t at = (first + done) % row.size();
        size = std::min(count - done, row.size() - at);
        std::copy_n(&row[at], size, out + done);
    }
}

} // namespace fake
