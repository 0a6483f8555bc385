// The body of a VCD file. Wire n's code is the character FIRST_CODE + n.
#pragma once
#include <unistd.h>

#include <cerrno>
#include <cstdint>
#include <string>

class VcdWriter {
public:
    explicit VcdWriter(int file) : file(file) {}

    void change(uint64_t time, uint64_t changed, uint64_t levels) {
        stamp(time);
        for (; changed; changed &= changed - 1) {
            const int wire = __builtin_ctzll(changed);
            text += {char('0' + (levels >> wire & 1)), char(FIRST_CODE + wire), '\n'};
        }
        if (text.size() > 1 << 16) flush();
    }

    // The errno of the first write that failed, or 0.
    int finish(uint64_t time) {
        stamp(time);
        flush();
        return error;
    }

private:
    void stamp(uint64_t time) {
        if (time != stamped) ((text += '#') += std::to_string(time)) += '\n';
        stamped = time;
    }

    void flush() {
        for (size_t done = 0; done < text.size() && !error;) {
            const ssize_t count = write(file, text.data() + done, text.size() - done);
            if (count >= 0) done += count;
            else if (errno != EINTR) error = errno;
        }
        text.clear();
    }

    static constexpr char FIRST_CODE = '%';
    const int file;
    int error = 0;
    uint64_t stamped = UINT64_MAX;
    std::string text;
};
