'use strict';

// Loads a server on loopback with wrk.

const { execFile, spawnSync } = require('node:child_process');
const Fs = require('node:fs');
const Path = require('node:path');
const { promisify } = require('node:util');

const SCRIPT = Path.join(__dirname, 'requests.lua');

exports.requireWrk = () => {
    if (spawnSync('wrk', ['-v']).error) {
        throw new Error('wrk is missing. Install it, for example with: apt-get install wrk');
    }
};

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
        const { stdout } = await promisify(execFile)('wrk', [`-d${seconds}s`, ...args, '--', file, position]);
        const { responses, failures, hits, duration, p99 } = JSON.parse(stdout.trim().split('\n').at(-1));
        if (failures > 0 || responses === 0) {
            throw new Error(`"${run.name}" did not answer every request with 2xx:\n${stdout}`);
        }

        position += responses;
        return { responses, hits, rate: responses / (duration / 1e6), p99: p99 / 1000 };
    };
};
