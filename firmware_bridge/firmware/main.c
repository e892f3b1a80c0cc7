/* An example: run the monitor for ever. Put your own work beside it. */
#include "firmware.h"
#include "port.h"

int main(void)
{
    port_start();
    bl_status status = firmware_start();
    while (status) { /* a bundle that fails its checks must not monitor; say so, once a second */
        for (const char *text = "boardlife: the bundle fails its checks\n"; *text; text++)
            port_send((uint8_t)*text);
        for (uint32_t since = port_millis(); port_millis() - since < 1000;)
            port_idle();
    }
    if (firmware_migrated.held) {
        /* The saved state could not be taken over, and nothing is saved: call for a person, or firmware_discard_old_state. */
    }
    for (;;) {
        if (firmware_poll() == BL_END) {
            /* The end of life: light a lamp here. firmware_monitor.index and firmware_forecast say the rest. */
        }
        if (bl_alarms(&firmware_monitor)) {
            /* Lost cooling, throttling or a dead sensor: call for a person here. */
        }
        port_idle();
    }
}
