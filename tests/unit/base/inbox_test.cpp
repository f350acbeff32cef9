#include "base/inbox.h"

#include <gmock/gmock.h>

#include "base/loop.h"

namespace mailmire::base {
namespace {

TEST(InboxTest, TasksFromAnotherThreadRunOnTheLoopInOrder) {
  std::vector<int> done;
  LoopThread thread("test");
  const auto inbox = thread.loop().inbox();
  for (int number = 0; number < 3; ++number) {
    inbox->run_or_post([&, number] { done.push_back(inbox->is_here() ? number : -1); });
  }
  thread.join();
  EXPECT_THAT(done, testing::ElementsAre(0, 1, 2));
}

TEST(InboxTest, TheLoopsOwnTaskWaitsItsTurnOnlyIfPosted) {
  std::string order;
  Loop loop;
  loop.post([&] {
    loop.post([&] { order += 'c'; });
    loop.inbox()->run_or_post([&] { order += 'a'; });
    order += 'b';
    loop.stop();
  });
  loop.run();
  EXPECT_EQ(order, "abc");
}

TEST(InboxTest, OnceTheLoopIsGoneATaskIsDroppedAndFreed) {
  auto loop = std::make_unique<Loop>();
  const auto inbox = loop->inbox();
  loop->stop();
  loop->run();
  const auto runs = std::make_shared<int>(0);
  inbox->post([runs] { ++*runs; });
  loop.reset();
  inbox->run_or_post([runs] { ++*runs; });
  EXPECT_EQ(*runs, 0);
  EXPECT_EQ(runs.use_count(), 1);
}

}  // namespace
}  // namespace mailmire::base
