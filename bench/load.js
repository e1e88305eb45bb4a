'use strict';

// Loads a server on loopback with wrk.

const { execFile, spawnSync } = require('node:child_process');
const Fs = require('node:fs');
const Path = require('node:path');
const { promisify } = require('node:util');

const SCRIPT = Path.join(__dirname, 'requests.lua');

/** wrk looks this often whether it was interrupted. */
const WRK_TICK_MS = 100;

exports.requireWrk = () => {
    if (spawnSync('wrk', ['-v']).error) {
        throw new Error('wrk is missing. Install it, for example with: apt-get install wrk');
    }
};

/** wrk's own duration is in whole seconds. When it is interrupted, it reports on the time so far. */
async function runWrk(args, seconds) {
    const running = promisify(execFile)('wrk', [`-d${Math.ceil(seconds) + 10}s`, ...args]);
    let timer;

    // The script says when it has read its requests.
    running.child.stderr.once('data', () => {
        timer = setTimeout(() => running.child.kill('SIGINT'), seconds * 1000 - WRK_TICK_MS / 2);
    });

    try {
        return (await running).stdout;
    } finally {
        clearTimeout(timer);
    }
}

/** Gives a function that sends the visits in turn for some seconds, going on where its last call stopped. */
exports.createLoad = (run, port, visits, folder) => {
    const file = Path.join(folder, run.name);
    Fs.writeFileSync(file, visits.map(({ path, cookie = '' }) => `${path} ${cookie}\n`).join(''));

    const headers = Object.entries(run.headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);
    const args = [
        '-t1',
        `-c${run.connections}`,
        '--timeout',
        '10s',
        '-s',
        SCRIPT,
        ...headers,
        `http://127.0.0.1:${port}`
    ];
    let position = 0;

    return async (seconds) => {
        const stdout = await runWrk([...args, '--', file, position, run.outcome ?? ''], seconds);
        const { responses, failures, expected, duration, p99 } = JSON.parse(stdout.trim().split('\n').at(-1));
        if (failures > 0) {
            throw new Error(`"${run.name}" did not answer every request with 2xx:\n${stdout}`);
        }

        // Requests that wrk abandoned at the end have used up their URLs too.
        position += responses + 2 * run.connections;
        return { responses, expected, rate: responses / (duration / 1e6), p99: p99 / 1000 };
    };
};
