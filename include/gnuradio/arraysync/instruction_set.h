#pragma once

#include <string>
#include <vector>

namespace gr::arraysync
{

/// The instruction sets that this build and CPU share, best first. The last is "generic".
std::vector<std::string> instruction_sets();

/// The instruction set in use: the best one, unless another was chosen.
std::string instruction_set();

/// Makes every kernel use one of instruction_sets(). Call it while no kernel runs.
/// Throws std::invalid_argument for any other name.
void use_instruction_set(const std::string& name);

} // namespace gr::arraysync
