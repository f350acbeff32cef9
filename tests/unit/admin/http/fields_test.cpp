#include "admin/http/fields.h"

#include <gmock/gmock.h>

#include "admin/http/router.h"

namespace mailmire::admin::http {
namespace {

using testing::HasSubstr;

Error refusal_of(const std::string& body, const std::function<void(const Fields&)>& read = {}) {
  try {
    const Fields fields(body);
    if (read) read(fields);
  } catch (const Error& error) {
    return error;
  }
  return {200, "accepted"};
}

TEST(Fields, AnErrorNamesANestedFieldInFull) {
  const Error error = refusal_of(R"({"file": {"size": -1}})",
                                 [](const Fields& body) { body.object("file").number("size"); });
  EXPECT_EQ(error.status, 400);
  EXPECT_EQ(error.field, "file.size");
}

TEST(Fields, AMisspeltFieldGetsASuggestion) {
  const Error error = refusal_of(R"({"acount": 1})", [](const Fields& body) {
    body.allow_only({"account", "ip"});
  });
  EXPECT_EQ(error.field, "acount");
  EXPECT_THAT(error.what(), HasSubstr("\"account\""));
}

TEST(Fields, TheDepthLimitIsExactAndIgnoresBracketsInStrings) {
  const auto nested = [](size_t depth) {
    return "{\"a\":" + std::string(depth - 1, '[') + std::string(depth - 1, ']') + "}";
  };
  EXPECT_EQ(refusal_of(nested(Fields::max_depth)).status, 200);
  EXPECT_THAT(refusal_of(nested(Fields::max_depth + 1)).what(), HasSubstr("deeper"));
  EXPECT_EQ(refusal_of(R"({"a": "\"[[[[[[[[[[[[\\", "b": "[[[[[[[[[["})").status, 200);
}

TEST(Fields, WhatIsNotOneJsonObjectIsRefusedWithoutBeingRepeated) {
  const std::vector<std::string> bodies{
      "[]", "{\"hunter2", "{} {}", "{\"a\": 1e999}", "{\"a\": \"\xff\"}", std::string("{}\0x", 4)};
  for (const std::string& body : bodies) {
    const Error error = refusal_of(body);
    EXPECT_EQ(error.status, 400) << body;
    EXPECT_THAT(error.what(), testing::Not(HasSubstr("hunter2")));
  }
}

TEST(Fields, ANullCountsAsAbsent) {
  const Fields body(R"({"to": null, "ip": ""})");
  EXPECT_FALSE(body.has("to"));
  EXPECT_FALSE(body.address_if_given("ip"));
  EXPECT_THROW(body.text("to"), Error);
}

}  // namespace
}  // namespace mailmire::admin::http
