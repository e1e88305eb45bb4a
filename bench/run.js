'use strict';

// npm run bench -- [--only <pattern for the names of runs, or "memory">] [--rounds 6] [--seconds 2] [--profile <folder>]

const Fs = require('node:fs');
const Os = require('node:os');
const { parseArgs } = require('node:util');

const { GROUPS } = require('./cases');
const { requireWrk } = require('./load');
const { printMemory } = require('./memory');
const { saveProfile } = require('./profile');
const { printReport } = require('./report');
const { measureGroup } = require('./rounds');

const OPTIONS = {
    only: { type: 'string', default: '.' },
    rounds: { type: 'string', default: '6' },
    seconds: { type: 'string', default: '2' },
    profile: { type: 'string' }
};

function countOf(values, name) {
    if (!/^[1-9]\d*$/.test(values[name])) {
        throw new Error(`--${name} takes a whole number of 1 or more`);
    }

    return Number(values[name]);
}

function selectRuns(group, pattern) {
    return Object.entries(group.runs)
        .map(([name, run]) => ({ name, ...run }))
        .filter(({ name }) => pattern.test(name));
}

async function measure(groups, settings, profileFolder) {
    const { rounds, seconds, isProfiled } = settings;
    const results = [];

    requireWrk();
    console.log(`Figures are the median and the range of ${rounds} rounds of ${seconds} s.`);
    if (isProfiled) {
        Fs.mkdirSync(profileFolder, { recursive: true });
        console.log('The profiler is on, and its own work is part of every figure.');
    }

    for (const runs of groups) {
        console.error(`Measuring ${runs.map(({ name }) => name).join('; ')}`);
        results.push(...(await measureGroup(runs, settings)));
    }

    if (isProfiled) {
        results.forEach((run) => saveProfile(run, profileFolder));
    }

    printReport(
        results,
        GROUPS.flatMap((group) => group.ratios)
    );
}

async function main() {
    const { values } = parseArgs({ options: OPTIONS });
    const settings = {
        rounds: countOf(values, 'rounds'),
        seconds: countOf(values, 'seconds'),
        isProfiled: values.profile !== undefined
    };
    const pattern = new RegExp(values.only);
    const groups = GROUPS.map((group) => selectRuns(group, pattern)).filter((runs) => runs.length > 0);
    const wantsMemory = pattern.test('memory');

    if (groups.length === 0 && !wantsMemory) {
        const names = GROUPS.flatMap((group) => Object.keys(group.runs));
        throw new Error(`--only matches none of: ${names.join('; ')}; memory`);
    }

    console.log(`Node ${process.version}, on ${Os.availableParallelism()} cores of ${Os.cpus()[0].model}.`);
    if (groups.length > 0) {
        await measure(groups, settings, values.profile);
    }

    if (wantsMemory) {
        await printMemory();
    }
}

main().then(
    () => process.exit(),
    (err) => {
        console.error(err.message);
        process.exit(1);
    }
);
