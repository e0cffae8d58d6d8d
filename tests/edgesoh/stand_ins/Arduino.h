/* As much of Arduino as the exported sketch uses: a cell at 3.7 V and at rest. */
#include <stdint.h>

#include <iostream>

enum {
    A0,
    A1
};

static unsigned long now_ms;

static unsigned long millis() {
    return now_ms;
}

static void delay(unsigned long ms) {
    now_ms += ms;
}

static int analogRead(int pin) {
    return pin == A0 ? 574 : 512;
}

static struct {
    void begin(long) {
    }
    void print(const char *text) {
        std::cout << text;
    }
    template <typename T> void println(T value) {
        std::cout << value << "\n";
    }
} Serial;

void setup();
void loop();

int main() {
    setup();
    loop();
}
