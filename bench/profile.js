'use strict';

// Joins the CPU profiles of a run's turns into one file, and prints the functions that take the most time.

const Fs = require('node:fs');
const Path = require('node:path');
const { fileURLToPath } = require('node:url');

const ROOT = Path.resolve(__dirname, '..');
const SHOWN = 25;

/** Copies a profile's call tree into `nodes`, which has one node for each call path. Gives each old id's new one. */
function mergeTree(nodes, profile) {
    const byId = new Map(profile.nodes.map((node) => [node.id, node]));
    const newIds = new Map();

    function merge({ id, callFrame, children = [] }, parent) {
        const key = `${parent?.id} ${JSON.stringify(callFrame)}`;
        if (!nodes.has(key)) {
            nodes.set(key, { id: nodes.size + 1, callFrame, children: [] });
            parent?.children.push(nodes.size);
        }

        const node = nodes.get(key);
        newIds.set(id, node.id);
        children.forEach((child) => merge(byId.get(child), node));
    }

    merge(profile.nodes[0]);
    return newIds;
}

/** Lays the profiles end to end. Each one's first interval is the profiler's own start, so it counts as no time. */
function join(profiles) {
    const nodes = new Map();
    const timeDeltas = profiles.flatMap((profile) => profile.timeDeltas.with(0, 0));
    const samples = profiles.flatMap((profile) => {
        const newIds = mergeTree(nodes, profile);
        return profile.samples.map((id) => newIds.get(id));
    });

    return {
        nodes: [...nodes.values()],
        startTime: 0,
        endTime: timeDeltas.reduce((total, delta) => total + delta),
        samples,
        timeDeltas
    };
}

function labelOf({ functionName, url, lineNumber }) {
    const file = url.startsWith('file:')
        ? Path.relative(ROOT, fileURLToPath(url)).replace(/.*node_modules\//, '')
        : url;
    const name = functionName || '(anonymous)';
    return file ? `${name}  ${file}:${lineNumber + 1}` : name;
}

/** Pairs of a function and its own microseconds, the most first. */
function selfTimes({ nodes, samples, timeDeltas }) {
    const labels = new Map(nodes.map(({ id, callFrame }) => [id, labelOf(callFrame)]));
    const times = new Map();

    samples.forEach((id, index) => {
        const label = labels.get(id);
        times.set(label, (times.get(label) ?? 0) + timeDeltas[index]);
    });

    times.delete('(idle)');
    return [...times].sort(([, a], [, b]) => b - a);
}

/** A profile has the main thread alone, and its times are by the clock. So it misses the thread pool, and a busy machine inflates it. */
exports.saveProfile = ({ name, turns }, folder) => {
    const profile = join(turns.map((turn) => turn.profile));
    const file = Path.join(folder, `${name.replaceAll(',', '').replaceAll(' ', '-')}.cpuprofile`);
    Fs.writeFileSync(file, JSON.stringify(profile));

    const requests = turns.reduce((total, turn) => total + turn.requests, 0);
    const times = selfTimes(profile);
    const whole = times.reduce((total, [, time]) => total + time, 0);

    console.log(`\n${name}: self time on the main thread, in µs a request (${file})`);
    for (const [label, time] of [['in all', whole], ...times.slice(0, SHOWN)]) {
        console.log((time / requests).toFixed(1).padStart(9), label);
    }
};
