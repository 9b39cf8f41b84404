// The harness, for a core to which upsets.py has added a port that flips any bit of its state.

#include "harness.cpp"

// The ports start with random values, like all else.
extern "C" void harness_no_flip(Harness* h) { h->top->flip = 0; }

extern "C" void harness_flip(Harness* h, uint32_t target, uint32_t word, uint32_t bit) {
    h->top->flip_target = target;
    h->top->flip_word = word;
    h->top->flip_bit = bit;
    // One more clock, in which nothing else changes.
    h->top->flip = 1;
    h->settle(0);
    h->settle(1);
    h->top->flip = 0;
}
