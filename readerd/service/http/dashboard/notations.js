// The numbers that are printed on cards. readerd/uid.py is the model, and a test compares the two.

const padded = (number, digits) => number.toString().padStart(digits, "0");
const decimal = (hex, digits) => padded(BigInt(`0x0${hex}`), digits);
const reversed = (hex) => hex.match(/../g).reverse().join("");

/** Reverses the bits inside each byte. */
const mirrored = (hex) =>
  hex.replace(/../g, (byte) => {
    const bits = [...padded(parseInt(byte, 16).toString(2), 8)];
    return padded(parseInt(bits.reverse().join(""), 2).toString(16), 2);
  });

const nibbles = (hex) => hex.replace(/./g, (nibble) => decimal(nibble, 2));
const upTo40Bits = (write) => (uid) => (uid.length === 8 || uid.length === 10 ? write(uid) : null);

const WRITERS = {
  hex: (uid) => uid,
  dec: (uid) => decimal(uid, 1),
  dec10: (uid) => decimal(uid.slice(-8), 10),
  dec10_low24: (uid) => decimal(uid.slice(-6), 10),
  wiegand26: (uid) => `${decimal(uid.slice(-6, -4), 3)},${decimal(uid.slice(-4), 5)}`,
  ik2: upTo40Bits((uid) => decimal(uid, 13)),
  ik3: upTo40Bits((uid) => decimal(mirrored(uid), 13)),
  zk: upTo40Bits((uid) => padded(nibbles(mirrored(uid)), 20)),
  reversed,
  reversed_dec10: (uid) => decimal(reversed(uid.slice(0, 8)), 10),
};

export const NOTATIONS = Object.keys(WRITERS);

/** Null if this uid has no such number. */
export const toNotation = (uid, name) => (/^([0-9A-F]{2})+$/.test(uid) ? WRITERS[name](uid) : null);
