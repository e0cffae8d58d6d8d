/* An STM32F4 Nucleo-64 on the 16 MHz internal clock that it wakes up with. USART2, on PA2 and PA3,
 * is the ST-LINK's virtual serial port. */
#include "cortex_m.h"
#include "flash.h"
#include "ram_flash.h"

#define CLOCK_HZ 16000000u
#define BAUD 115200u
#define RENODE_INSTRUCTIONS_PER_S 125000000u

#define RCC_AHB1ENR REGISTER(0x40023830u)
#define RCC_APB1ENR REGISTER(0x40023840u)
#define RCC_GPIOAEN (1u << 0)
#define RCC_USART2EN (1u << 17)

#define GPIOA_MODER REGISTER(0x40020000u)
#define GPIOA_PUPDR REGISTER(0x4002000Cu)
#define GPIOA_AFRL REGISTER(0x40020020u)
#define MODE_ALTERNATE 2u
#define PULL_UP 1u
#define AF_USART2 7u
#define TX_PIN 2u
#define RX_PIN 3u

#define USART_SR REGISTER(0x40004400u)
#define USART_DR REGISTER(0x40004404u)
#define USART_BRR REGISTER(0x40004408u)
#define USART_CR1 REGISTER(0x4000440Cu)
#define SR_ORE (1u << 3)
#define SR_RXNE (1u << 5)
#define SR_TXE (1u << 7)
#define CR1_RE (1u << 2)
#define CR1_TE (1u << 3)
#define CR1_RXNEIE (1u << 5)
#define CR1_UE (1u << 13)
#define USART2_IRQ 38u

uint32_t stm32f4_bus_read(uint32_t address) {
    return REGISTER(address);
}

void stm32f4_bus_write(uint32_t address, uint32_t value) {
    REGISTER(address) = value;
    __asm__ volatile("dsb" ::: "memory"); /* the write must land before its status is read */
}

/* An overrun counts too: reading the status and then the data is what clears it. */
static bool byte_waits(void) {
    return (USART_SR & (SR_RXNE | SR_ORE)) != 0;
}

static uint8_t receive(void) {
    cortex_m_sleep_until(byte_waits, USART2_IRQ);
    return (uint8_t)USART_DR;
}

static void send(const uint8_t *bytes, size_t count) {
    for (size_t i = 0; i < count; i++) {
        while ((USART_SR & SR_TXE) == 0) {
        }
        USART_DR = bytes[i];
    }
}

/* These fields are zero after a reset. The others are kept, since PA13 and PA14 are the debugger's.
 */
static void give_pin_to_usart(uint32_t pin) {
    GPIOA_AFRL |= AF_USART2 << (4u * pin);
    GPIOA_PUPDR |= PULL_UP << (2u * pin);
    GPIOA_MODER |= MODE_ALTERNATE << (2u * pin);
}

#ifdef UNDER_QEMU
/* QEMU's flash is read-only and its clock is fixed. Its STM32F405 has 32 kB more RAM than
 * memory.ld uses, which stands in for the slots. */
#define QEMU_CLOCK_HZ 168000000u
#define QEMU_SPARE_RAM 0x20018000u
#define QEMU_SLOT_BYTES 0x4000u

static void adapt_to_qemu(board_t *board) {
    board->counter.kind = COUNTER_INSTRUCTIONS;
    board->counter.hz = QEMU_CLOCK_HZ;
    board->flash = ram_flash((uint32_t *)QEMU_SPARE_RAM, QEMU_SLOT_BYTES);
}
#endif

void board_init(board_t *board) {
    RCC_AHB1ENR |= RCC_GPIOAEN;
    RCC_APB1ENR |= RCC_USART2EN;
    (void)RCC_APB1ENR; /* a clock takes a moment to reach its peripheral */
    give_pin_to_usart(TX_PIN);
    give_pin_to_usart(RX_PIN);
    USART_BRR = (CLOCK_HZ + BAUD / 2u) / BAUD;
    USART_CR1 = CR1_UE | CR1_TE | CR1_RE | CR1_RXNEIE;

    board->name = "stm32f4";
    board->receive = receive;
    board->send = send;
    board->counter = cortex_m_counter(CLOCK_HZ);
    board->flash = (board_flash_t){bare_metal_slot_bytes(), STM32F4_SECTOR_BYTES, stm32f4_erase,
                                   stm32f4_program, bare_metal_read_slots};
#ifdef UNDER_QEMU
    adapt_to_qemu(board);
#elif defined(UNDER_RENODE) /* so that no report takes it for silicon */
    board->name = "renode";
    board->counter.kind = COUNTER_INSTRUCTIONS;
    board->counter.hz = RENODE_INSTRUCTIONS_PER_S;
#endif
}
