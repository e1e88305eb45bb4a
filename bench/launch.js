'use strict';

// Starts a stack in a process of its own.

const { fork } = require('node:child_process');
const { once } = require('node:events');
const Path = require('node:path');

const THIS_CHECKOUT = Path.resolve(__dirname, '..');
const PATIENCE_MS = 60_000;

// Every stack gets the same flags. V8's memory reducer would discard the optimised code of a process that waits for its turn.
const NODE_FLAGS = ['--expose-gc', '--no-memory-reducer'];

/** `checkout` is the built folder whose plugins the stack uses. Gives the server's `port`, `ask` for the questions that serve.js answers, and `stop`. */
exports.launch = async (stack, options, checkout = THIS_CHECKOUT) => {
    const env = { ...process.env, NODE_ENV: 'production' };
    const child = fork(Path.join(__dirname, 'serve.js'), [stack, JSON.stringify({ ...options, checkout })], {
        execArgv: NODE_FLAGS,
        env
    });
    const exited = once(child, 'exit');

    async function nextAnswer() {
        const message = once(child, 'message', { signal: AbortSignal.timeout(PATIENCE_MS) });
        const failure = exited.then(() => Promise.reject(new Error(`The process of the ${stack} stack has ended`)));
        const [{ answer }] = await Promise.race([failure, message]);
        return answer;
    }

    return {
        port: await nextAnswer(),

        ask(question) {
            child.send(question);
            return nextAnswer();
        },

        stop() {
            child.kill();
            return exited;
        }
    };
};
