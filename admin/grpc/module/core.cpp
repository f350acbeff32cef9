#include "admin/grpc/module/core.h"

#include <absl/synchronization/mutex.h>
#include <grpc/byte_buffer_reader.h>
#include <grpc/support/log.h>
#include <pthread.h>

#include <algorithm>
#include <climits>
#include <csignal>
#include <thread>

namespace mailmire::admin::grpc {
namespace {

Library::Log program_log = nullptr;

// gRPC's threads inherit the mask of whoever starts them, and must take none of our signals.
class SignalsBlocked {
 public:
  SignalsBlocked() {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before_);
  }
  SignalsBlocked(const SignalsBlocked&) = delete;
  SignalsBlocked& operator=(const SignalsBlocked&) = delete;
  ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

void run_completions(grpc_completion_queue* queue) {
  pthread_setname_np(pthread_self(), "grpc-io");
  while (true) {
    const grpc_event event =
        grpc_completion_queue_next(queue, gpr_inf_future(GPR_CLOCK_MONOTONIC), nullptr);
    if (event.type != GRPC_OP_COMPLETE) continue;
    const std::unique_ptr<Completion> completion(static_cast<Completion*>(event.tag));
    (*completion)(event.success != 0);
  }
}

// The queue and its thread last as long as the process does.
grpc_completion_queue* start_grpc() {
  gpr_set_log_function([](gpr_log_func_args* line) { program_log(line->message); });
  // Debian builds Abseil with this debugging aid on. It sends each of gRPC's locks through one
  // global table.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  grpc_init();
  grpc_completion_queue* queue = grpc_completion_queue_create_for_next(nullptr);
  std::thread(run_completions, queue).detach();
  return queue;
}

class CoreLibrary final : public Library {
 public:
  std::unique_ptr<Server> listen(Server::Options options) override {
    const SignalsBlocked blocked;
    completion_queue();
    return make_server(std::move(options));
  }

  std::unique_ptr<Channel> connect(Channel::Options options) override {
    const SignalsBlocked blocked;
    completion_queue();
    return make_channel(std::move(options));
  }
};

}  // namespace

grpc_completion_queue* completion_queue() {
  static grpc_completion_queue* const queue = start_grpc();
  return queue;
}

void* tag_for(Completion completion) { return new Completion(std::move(completion)); }

void discard_tag(void* tag) { delete static_cast<Completion*>(tag); }

bool start_batch(grpc_call* call, const std::vector<grpc_op>& operations, Completion completion) {
  void* tag = tag_for(std::move(completion));
  const bool started = grpc_call_start_batch(call, operations.data(), operations.size(), tag,
                                             nullptr) == GRPC_CALL_OK;
  if (!started) discard_tag(tag);
  return started;
}

Buffer make_buffer(std::string_view bytes) {
  Slice slice(bytes);
  return Buffer(grpc_raw_byte_buffer_create(&slice.get(), 1));
}

std::optional<std::string> read_buffer(grpc_byte_buffer* buffer) {
  grpc_byte_buffer_reader reader;
  if (grpc_byte_buffer_reader_init(&reader, buffer) == 0) return std::nullopt;
  std::string bytes;
  for (grpc_slice* part = nullptr; grpc_byte_buffer_reader_peek(&reader, &part) != 0;) {
    bytes += text_of(*part);
  }
  grpc_byte_buffer_reader_destroy(&reader);
  return bytes;
}

std::string_view text_of(const grpc_slice& slice) {
  return {reinterpret_cast<const char*>(GRPC_SLICE_START_PTR(slice)), GRPC_SLICE_LENGTH(slice)};
}

grpc_arg number_argument(const char* key, int64_t value) {
  grpc_arg argument{.type = GRPC_ARG_INTEGER, .key = const_cast<char*>(key)};
  argument.value.integer = static_cast<int>(std::min<int64_t>(value, INT_MAX));
  return argument;
}

}  // namespace mailmire::admin::grpc

mailmire::admin::grpc::Library* mailmire_open_grpc(int interface_version,
                                                   mailmire::admin::grpc::Library::Log log) {
  namespace ours = mailmire::admin::grpc;
  if (interface_version != ours::Library::interface_version) return nullptr;
  ours::program_log = log;
  static auto* const library = new ours::CoreLibrary;
  return library;
}
