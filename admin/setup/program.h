// Running postconf, postfix and systemctl. No shell is involved, so a value is never a command.
#pragma once

#include <string>
#include <vector>

namespace mailmire::admin::setup {

struct Outcome {
  bool found = true;  // on PATH
  bool succeeded = false;
  std::string output;
  std::string errors;
};

// Waits for it to end. A program that takes over three minutes is killed, and has failed.
Outcome try_program(const std::vector<std::string>& words);

// Returns its output, and throws unless it succeeds.
std::string run_program(const std::vector<std::string>& words);

}  // namespace mailmire::admin::setup
