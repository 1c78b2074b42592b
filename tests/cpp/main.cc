#include "check.h"

#include <gnuradio/arraysync/instruction_set.h>

#include <iostream>

int main()
{
    int failures = 0;
    for (const std::string& set : instruction_sets()) {
        use_instruction_set(set);
        for (const Test* test : Test::all())
            try {
                test->run();
            } catch (const std::exception& error) {
                std::cerr << test->name << " on " << set << ": " << error.what() << '\n';
                ++failures;
            }
    }
    std::cout << Test::all().size() << " C++ tests, " << failures << " failures\n";
    return failures || Test::all().empty();
}
