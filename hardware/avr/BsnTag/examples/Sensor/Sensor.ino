// Sends the voltage on A0, from 0 to 1023. The RF switch's control is pin 9.
#include "bsn_config.h"  // write your own with `bsn tag config`
#include <BsnTag.h>

void setup() {
  bsn_begin(BSN_CONFIG);
}

void loop() {
  int level = analogRead(A0);
  byte payload[BSN_PAYLOAD_BYTES] = {highByte(level), lowByte(level)};
  bsn_send(payload);
  bsn_sleep();
}
