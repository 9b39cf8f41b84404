// The board from outside: two oscillators, a camera on the header, and a serial port that listens.
// It writes the bytes that it hears to standard output, and last the state of the LEDs to standard error.
//
// Arguments: clock Hz, camera Hz, baud, width, height, camera clocks per line, lines per frame, seconds, use pattern.
// The camera's frames come on standard input, as 16-bit samples. When they run out, it sends no more.

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <vector>

#include "Vtop.h"

double sc_time_stamp() { return 0; }

namespace {

// It starts in the blanking before a frame, and changes its pins on the falling edge of its clock.
struct Camera {
    size_t width, height, line_clocks, lines;
    size_t x = 0, y = height;
    std::vector<uint16_t> frame = std::vector<uint16_t>(width * height);
    bool has_frame = false;

    void step(Vtop& board) {
        if (++x == line_clocks) {
            x = 0;
            y = (y + 1) % lines;
            if (!y) has_frame = std::fread(frame.data(), 2, frame.size(), stdin) == frame.size();
        }
        board.camera_frame_valid = has_frame && y < height;
        board.camera_line_valid = board.camera_frame_valid && x < width;
        board.camera_data = board.camera_line_valid ? frame[y * width + x] : 0;
    }
};

// It keeps its own time from each start bit, and drops a byte that has no stop bit.
struct SerialPort {
    double bit_time, next_sample = 0;
    int bits = -1;
    unsigned heard = 0;

    void listen(double now, bool level) {
        if (bits < 0 && !level) {
            bits = heard = 0;
            next_sample = now + 1.5 * bit_time;
        } else if (bits >= 0 && now >= next_sample) {
            heard |= level << bits;
            next_sample += bit_time;
            if (++bits < 9) return;
            if (level) std::putchar(heard & 0xFF);
            bits = -1;
        }
    }
};

}  // namespace

int main(int count, char** words) {
    if (count != 10) return 2;
    const auto argument = [&](int index) { return std::atof(words[index]); };
    const double clock_half = 0.5 / argument(1), camera_half = 0.5 / argument(2), end = argument(8);
    SerialPort port{1 / argument(3)};
    Camera camera{size_t(argument(4)), size_t(argument(5)), size_t(argument(6)), size_t(argument(7))};

    VerilatedContext context;
    context.threads(1);
    context.randReset(2);
    context.randSeed(1);
    Vtop board(&context);
    board.clock = board.camera_clock = board.reset_button = 0;
    board.camera_frame_valid = board.camera_line_valid = board.camera_data = 0;
    board.use_pattern = argument(9) != 0;
    board.eval();

    for (double clock_edge = clock_half, camera_edge = camera_half; clock_edge < end; board.eval()) {
        if (clock_edge <= camera_edge) {
            port.listen(clock_edge, board.uart_tx);
            board.clock = !board.clock;
            clock_edge += clock_half;
        } else {
            board.camera_clock = !board.camera_clock;
            if (!board.camera_clock) camera.step(board);
            camera_edge += camera_half;
        }
    }
    std::fprintf(stderr, "%d\n", board.leds);
}
