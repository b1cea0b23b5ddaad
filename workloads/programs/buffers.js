// Compresses and hashes buffers and compiles small scripts: the work that node gives to malloc.
const crypto = require("crypto");
const vm = require("vm");
const zlib = require("zlib");

const recent = [];
let total = 0;
for (let i = 0; i < 6000; i++) {
  const body = Buffer.from(JSON.stringify({ id: i, text: "word ".repeat(20 + ((i * 37) % 3000)) }));
  recent[i % 1500] = body;
  if (i % 4 === 0) total += zlib.inflateSync(zlib.deflateSync(body)).length;
  total += crypto.createHash("sha1").update(body).digest()[0];
  total += vm.runInThisContext(`[1, 2, ${i}].map((n) => n * ${i % 7}).length`);
}
console.log(total);
