// A camera, a sink and a host around a Verilated core, for harness.py to drive through ctypes.
// Both streams keep moving during every call, as they would while a processor is busy with the registers.

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <deque>
#include <memory>
#include <vector>

#include "Vtop.h"
#if VM_TRACE
#include "verilated_vcd_c.h"
#endif

double sc_time_stamp() { return 0; }

namespace {

constexpr uint8_t TUSER = 1, TLAST = 2;
constexpr int64_t NO_ANSWER = -1;
enum Until { CYCLES, IRQ, PACKET, SENT };
enum Outcome { REACHED, RUNNING, STUCK };

// Mirrored by _Counters in harness.py.
struct Counters {
    uint64_t cycle, first_input, last_input, last_output, last_move, violation, waits, lag;
};

struct Video {
    std::vector<uint8_t> data, marks;
    size_t next = 0;
};

struct Packet {
    std::vector<uint8_t> data;
    int dest = 0;
};

// What must not change while m_axis is stalled.
struct Beat {
    uint8_t data[64];
    uint64_t keep;
    uint8_t last, dest;
};

struct Harness {
    VerilatedContext context;
    std::unique_ptr<Vtop> top;
    Counters counters{};
    std::deque<Video> video;
    std::deque<Packet> packets;
    Packet partial;
    size_t bus_bytes;
    uint64_t random_state, gap = 0, stall = 0;
    // A camera that keeps its own time: the cycle of its next beat, and the beats of the line so far.
    bool timed = false;
    uint64_t line_blanking = 0, frame_blanking = 0, due = 0, line_beats = 0, line_clocks = 0;
    // A radio of constant speed, which cannot save up the time in which it had nothing to send.
    double clocks_per_byte = 0, radio_free = 0;
    bool offering = false, stalled = false;
    Beat held{};
    // The AXI4-Lite handshakes of the latest cycle.
    bool address_taken = false, data_taken = false, answered = false;
    uint32_t answer = 0;
#if VM_TRACE
    VerilatedVcdC waves;
#endif

    Harness(uint32_t seed, size_t bus_bytes, const char* wave_file)
        : bus_bytes(bus_bytes), random_state(0x9E3779B97F4A7C15ull * (seed + 1ull)) {
        context.threads(1);
        context.randReset(2);
        context.randSeed(seed % (1 << 30) + 1);
        context.traceEverOn(VM_TRACE);
        Verilated::threadContextp(&context);
        top = std::make_unique<Vtop>(&context);
#if VM_TRACE
        top->trace(&waves, 99);
        waves.open(wave_file);
#endif
        std::memset(&top->s_axis_tdata, 0, sizeof(top->s_axis_tdata));
        top->s_axis_tuser = top->s_axis_tlast = 0;
        top->s_axil_awvalid = top->s_axil_wvalid = top->s_axil_arvalid = 0;
        top->s_axil_bready = top->s_axil_rready = 1;
    }

    ~Harness() { Verilated::threadContextp(&context); }

    bool happens(uint64_t chance) {
        if (!chance) return false;
        random_state ^= random_state << 13;
        random_state ^= random_state >> 7;
        random_state ^= random_state << 17;
        return (random_state >> 32) < chance;
    }

    void settle(int clock) {
        top->aclk = clock;
        top->eval();
#if VM_TRACE
        waves.dump(10000 * counters.cycle + 5000 * clock);
#endif
    }

    // The cycle in which the timed camera has the next beat of the queue.
    uint64_t arrival() const {
        const Video& source = video.front();
        return due + (source.marks[source.next] & TUSER ? frame_blanking * line_clocks : 0);
    }

    void offer() {
        if (!offering && !video.empty() && (timed ? counters.cycle >= arrival() : !happens(gap))) {
            const Video& source = video.front();
            const size_t size = source.data.size() / source.marks.size();
            std::memcpy(&top->s_axis_tdata, &source.data[source.next * size], size);
            top->s_axis_tuser = (source.marks[source.next] & TUSER) != 0;
            top->s_axis_tlast = (source.marks[source.next] & TLAST) != 0;
            offering = true;
        } else if (!offering) {
            // Marks mean nothing without tvalid.
            top->s_axis_tuser = random_state & 1;
            top->s_axis_tlast = (random_state >> 1) & 1;
        }
        top->s_axis_tvalid = offering;
    }

    void keep_time() {
        counters.lag = std::max(counters.lag, counters.cycle - arrival());
        due = arrival() + 1;
        ++line_beats;
        if (!top->s_axis_tlast) return;
        due += line_blanking;
        line_clocks = line_beats + line_blanking;
        line_beats = 0;
    }

    void note_input() {
        if (!offering) return;
        if (!top->s_axis_tready) {
            ++counters.waits;
            return;
        }
        offering = false;
        if (timed) keep_time();
        if (++video.front().next == video.front().marks.size()) video.pop_front();
        if (!counters.first_input) counters.first_input = counters.cycle;
        counters.last_input = counters.last_move = counters.cycle;
    }

    void note_output() {
        if (!top->m_axis_tvalid && !stalled) return;
        Beat beat;
        std::memcpy(beat.data, &top->m_axis_tdata, bus_bytes);
        beat.keep = top->m_axis_tkeep;
        beat.last = top->m_axis_tlast;
        beat.dest = top->m_axis_tdest;
        const size_t size = __builtin_popcountll(beat.keep);
        const bool changed = !top->m_axis_tvalid || std::memcmp(beat.data, held.data, bus_bytes) ||
                             beat.keep != held.keep || beat.last != held.last || beat.dest != held.dest;
        const bool malformed = !size || (beat.keep & (beat.keep + 1)) || (size < bus_bytes && !beat.last) ||
                               (!partial.data.empty() && beat.dest != partial.dest);
        if (((stalled && changed) || malformed) && !counters.violation) counters.violation = counters.cycle;
        stalled = !top->m_axis_tready;
        if (stalled) {
            held = beat;
            return;
        }
        radio_free = std::max(radio_free, counters.cycle - 1.0) + size * clocks_per_byte;
        partial.data.insert(partial.data.end(), beat.data, beat.data + size);
        partial.dest = beat.dest;
        if (beat.last) {
            packets.push_back(std::move(partial));
            partial = {};
        }
        counters.last_output = counters.last_move = counters.cycle;
    }

    void tick() {
        ++counters.cycle;
        offer();
        top->m_axis_tready = counters.cycle >= radio_free && !happens(stall);
        settle(0);
        if (top->aresetn) {
            note_input();
            note_output();
        }
        address_taken = top->s_axil_awready || top->s_axil_arready;
        data_taken = top->s_axil_wready;
        answered = top->s_axil_bvalid || top->s_axil_rvalid;
        answer = top->s_axil_bvalid ? top->s_axil_bresp : top->s_axil_rdata;
        settle(1);
    }

    int64_t finish_access(uint64_t patience) {
        for (uint64_t waited = 0; waited < patience; ++waited) {
            tick();
            if (address_taken) top->s_axil_awvalid = top->s_axil_arvalid = 0;
            if (data_taken) top->s_axil_wvalid = 0;
            if (answered) return answer;
        }
        return NO_ANSWER;
    }
};

}  // namespace

extern "C" {

Harness* harness_open(uint32_t seed, size_t bus_bytes, const char* wave_file) {
    return new Harness(seed, bus_bytes, wave_file);
}

void harness_close(Harness* h) { delete h; }

const Counters* harness_counters(Harness* h) { return &h->counters; }

void harness_reset(Harness* h) {
    h->video.clear();
    h->packets.clear();
    h->partial = {};
    h->offering = h->stalled = false;
    h->counters.first_input = h->line_beats = h->line_clocks = 0;
    h->top->aresetn = 0;
    h->tick();
    h->top->aresetn = 1;
}

void harness_stall(Harness* h, double gap, double stall) {
    h->gap = gap * 4294967296.0;
    h->stall = stall * 4294967296.0;
    h->timed = false;
    h->clocks_per_byte = 0;
}

void harness_camera(Harness* h, uint64_t line_blanking, uint64_t frame_blanking) {
    h->timed = true;
    h->line_blanking = line_blanking;
    h->frame_blanking = frame_blanking;
    h->due = h->counters.cycle + 1;
    h->counters.waits = h->counters.lag = h->line_clocks = 0;
}

void harness_radio(Harness* h, double bytes_per_clock) { h->clocks_per_byte = 1 / bytes_per_clock; }

int64_t harness_write(Harness* h, uint32_t address, uint32_t value, uint32_t strobes, uint64_t patience) {
    h->top->s_axil_awaddr = address;
    h->top->s_axil_wdata = value;
    h->top->s_axil_wstrb = strobes;
    h->top->s_axil_awvalid = h->top->s_axil_wvalid = 1;
    return h->finish_access(patience);
}

int64_t harness_read(Harness* h, uint32_t address, uint64_t patience) {
    h->top->s_axil_araddr = address;
    h->top->s_axil_arvalid = 1;
    return h->finish_access(patience);
}

void harness_send(Harness* h, const uint8_t* data, size_t size, const uint8_t* marks, size_t beats) {
    // A camera that had nothing to show starts again now.
    if (h->video.empty()) h->due = std::max(h->due, h->counters.cycle + 1);
    if (beats) h->video.push_back({{data, data + size}, {marks, marks + beats}});
}

// Runs for at most `cycles`, so that Python gets to see an interrupt.
int harness_run(Harness* h, int until, uint64_t cycles, uint64_t patience) {
    h->counters.last_move = h->counters.cycle;
    for (uint64_t done = 0; done < cycles; ++done) {
        if ((until == IRQ && h->top->irq) || (until == PACKET && !h->packets.empty()) ||
            (until == SENT && h->video.empty()))
            return REACHED;
        const bool blanking = h->timed && !h->video.empty() && h->counters.cycle < h->arrival();
        if (blanking || h->counters.cycle < h->radio_free) h->counters.last_move = h->counters.cycle;
        if (until != CYCLES && h->counters.cycle - h->counters.last_move > patience) return STUCK;
        h->tick();
    }
    return until == CYCLES ? REACHED : RUNNING;
}

// The size of the oldest complete packet, or 0 if there is none.
size_t harness_packet_size(Harness* h) { return h->packets.empty() ? 0 : h->packets.front().data.size(); }

// Moves the oldest complete packet to `data`, and returns its tdest.
int harness_take_packet(Harness* h, uint8_t* data) {
    const Packet packet = std::move(h->packets.front());
    h->packets.pop_front();
    std::memcpy(data, packet.data.data(), packet.data.size());
    return packet.dest;
}
}
