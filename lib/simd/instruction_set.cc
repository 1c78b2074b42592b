#include <gnuradio/arraysync/instruction_set.h>

#include <hwy/targets.h>

#include <stdexcept>

namespace gr::arraysync
{
namespace
{

const std::vector<int64_t>& targets()
{
    // Cached, because Highway reports only the chosen target once there is one.
    static const auto found = hwy::SupportedAndGeneratedTargets();
    return found;
}

std::string name_of(int64_t target)
{
    if (target == HWY_SCALAR || target == HWY_EMU128)
        return "generic";
    return target == HWY_AVX3 ? "AVX512" : hwy::TargetName(target);
}

size_t chosen = 0;

} // namespace

std::vector<std::string> instruction_sets()
{
    std::vector<std::string> names;
    for (const int64_t target : targets())
        names.push_back(name_of(target));
    return names;
}

std::string instruction_set()
{
    return name_of(targets()[chosen]);
}

void use_instruction_set(const std::string& name)
{
    std::string known;
    for (size_t i = 0; i < targets().size(); ++i) {
        if (name_of(targets()[i]) == name) {
            chosen = i;
            hwy::SetSupportedTargetsForTest(targets()[i]);
            return;
        }
        known += (i ? ", " : "") + name_of(targets()[i]);
    }
    throw std::invalid_argument("no instruction set '" + name + "' here; choose from " + known);
}

} // namespace gr::arraysync
