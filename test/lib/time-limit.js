'use strict';

const { once } = require('node:events');
const Net = require('node:net');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { withReplyLimit } = require('../../lib/time-limit');

const { describe, it } = (exports.lab = Lab.script());

/** Keeps the event loop from running, as a long computation would. */
function block(ms) {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/** The two ends of a connection on loopback. */
async function connect(flags) {
    const listener = Net.createServer().listen(0, '127.0.0.1');
    await once(listener, 'listening');

    const near = Net.connect(listener.address().port, '127.0.0.1');
    const [[far]] = await Promise.all([once(listener, 'connection'), once(near, 'connect')]);
    flags.onCleanup = () => {
        near.destroy();
        far.destroy();
        listener.close();
    };

    return { near, far };
}

describe('withReplyLimit()', () => {
    it('gives what onLate returns when no reply comes', async () => {
        const silence = new Promise(() => {});

        const result = await withReplyLimit(silence, 10, () => 'late');

        expect(result).to.equal('late');
    });

    it('passes on the error of work that fails', async () => {
        const failure = Promise.reject(new Error('refused'));

        await expect(withReplyLimit(failure, 1000, () => 'late')).to.reject('refused');
    });

    it('lets work of several round trips end after the process was busy for longer than the limit', async (flags) => {
        const { near, far } = await connect(flags);
        far.pipe(far);
        const askThreeTimes = async () => {
            for (const question of ['a', 'b', 'c']) {
                near.write(question);
                await once(near, 'data');
            }

            return 'answered';
        };

        const result = withReplyLimit(askThreeTimes(), 500, () => 'late');
        block(600);

        expect(await result).to.equal('answered');
    });

    it('reads a reply that is waiting when the limit passes', async (flags) => {
        const { near, far } = await connect(flags);
        const reply = once(near, 'data').then(() => 'answered');
        let lateCalls = 0;

        // Timers of one length run in the order in which they began, so this one runs just before each part of the limit ends.
        let parts = 0;
        const timer = setInterval(() => {
            if (++parts === 10) {
                clearInterval(timer);
                far.write('reply');
                block(20);
            }
        }, 5);

        const result = await withReplyLimit(reply, 50, () => ++lateCalls);
        await new Promise(setImmediate);

        expect(result).to.equal('answered');
        expect(lateCalls).to.equal(0);
    });
});
