// A place in the configuration file. It knows its file, line and key, so every error names them.
//
// Asking for a key is what makes it known: after all is read, keys that nobody asked for are
// errors. So ask for every key of a section, whether or not the section is there.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/address.h"
#include "base/time.h"

namespace mailmire::admin::config {

class Value {
 public:
  // Throws InputError, as does every reader below.
  static Value parse(const std::string& yaml, const std::string& file);

  // False if the key is absent, or has nothing after it.
  bool present() const;
  // Whether the key is written at all.
  bool written() const;
  bool is_map() const;
  bool is_list() const;

  Value operator[](std::string_view key) const;
  // A list's items. A lone value counts as a list of one.
  std::vector<Value> items() const;

  // These demand a value.
  std::string text() const;
  // A file's path, relative to the configuration file.
  std::string path() const;
  base::Endpoint endpoint() const;
  base::Network network() const;

  // These give `otherwise` if there is none.
  std::string text(const std::string& otherwise) const;
  bool flag(bool otherwise) const;
  size_t number(size_t otherwise, size_t low, size_t high) const;
  double real(double otherwise, double low, double high) const;
  size_t bytes(size_t otherwise, size_t low, size_t high) const;
  base::Duration duration(base::Duration otherwise, base::Duration low, base::Duration high) const;

  template <typename T>
  T choice(T otherwise, std::initializer_list<std::pair<std::string_view, T>> choices) const {
    if (!present()) return otherwise;
    std::vector<std::string_view> names;
    for (const auto& option : choices) names.push_back(option.first);
    return choices.begin()[pick(names)].second;
  }

  // "mailmire.yaml:14: tarpit.drip.delay"
  std::string where() const;
  [[noreturn]] void fail(std::string_view problem) const;

  // Call these on the root, when all is read.
  void refuse_unknown_keys() const;
  // Every key that was asked for, as "tarpit.drip.delay", with no list positions.
  std::vector<std::string> known_keys() const;

 private:
  struct Place;
  explicit Value(std::shared_ptr<const Place> place) : place_(std::move(place)) {}
  size_t pick(const std::vector<std::string_view>& names) const;

  std::shared_ptr<const Place> place_;
};

}  // namespace mailmire::admin::config
