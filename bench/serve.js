'use strict';

// Runs one stack, tells the parent its port, and answers each message with the memory in use.

const stacks = require('./stacks');

process.on('disconnect', () => process.exit());
process.on('message', async () => {
    // Buffers are freed some time after the collection that finds them dead.
    globalThis.gc();
    await new Promise((resolve) => setTimeout(resolve, 200));
    globalThis.gc();

    const { heapUsed, external } = process.memoryUsage();
    process.send(heapUsed + external);
});

stacks[process.argv[2]]().then((port) => process.send(port));
