#include <csignal>

#include "admin/cli/command.h"

int main(int argc, char** argv) {
  // A peer that hangs up, or a file that may grow no more, is an error to handle where it happens.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  return mailmire::admin::cli::run_command_line(argc, argv);
}
