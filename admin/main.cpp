#include <csignal>
#include <cstdio>
#include <exception>

#include "admin/cli/command.h"

int main(int argc, char** argv) {
  // A peer that hangs up, or a file that may grow no more, is an error to handle where it happens.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  try {
    return mailmire::admin::cli::run_command_line(argc, argv);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "mailmire: %s\n", error.what());
    return mailmire::admin::cli::exit_failed;
  }
}
