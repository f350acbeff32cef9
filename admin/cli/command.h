// Commands, described as data. Only the parser includes CLI11, which is slow to compile.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace mailmire::admin::cli {

constexpr int exit_done = 0;
constexpr int exit_failed = 1;
constexpr int exit_bad_input = 2;

struct Option {
  enum class Takes { nothing, one, many };

  std::string name;  // "--json", or "SUBJECT" for a positional argument
  std::string help;
  Takes takes = Takes::one;
  bool required = false;

  static Option flag(std::string name, std::string help) {
    return {std::move(name), std::move(help), Takes::nothing};
  }
  static Option argument(std::string name, std::string help) {
    return {std::move(name), std::move(help), Takes::one, true};
  }
  static Option json() { return flag("--json", "Print JSON, for scripts"); }
};

// What the user typed, by option name.
struct Arguments {
  std::string config_file;
  std::map<std::string, std::vector<std::string>> given;

  bool has(const std::string& name) const { return given.contains(name); }
  std::vector<std::string> values(const std::string& name) const {
    return has(name) ? given.at(name) : std::vector<std::string>{};
  }
  std::string value(const std::string& name, const std::string& otherwise = {}) const {
    return has(name) ? given.at(name).back() : otherwise;
  }
};

struct Command {
  std::string path;  // "check-config", "token add"
  std::string help;
  std::vector<Option> options;  // every command also takes --config
  // Returns the exit status. InputError means 2, and any other exception 1. A command without
  // this is a group, and must be listed before its members.
  std::function<int(const Arguments&)> run;
};

using Commands = std::vector<Command>;

// Those of every feature.
Commands all_commands();

int run_command_line(int argc, char** argv);

}  // namespace mailmire::admin::cli
