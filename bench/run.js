'use strict';

const Fs = require('node:fs');
const Os = require('node:os');
const Path = require('node:path');
const { parseArgs } = require('node:util');

const { GROUPS } = require('./cases');
const { requireWrk } = require('./load');
const { MEMORY_RUNS, printMemory } = require('./memory');
const { saveProfile } = require('./profile');
const { printReport } = require('./report');
const { measureGroup } = require('./rounds');

const USAGE = `npm run bench -- [options]

--against <folder>   also make the main runs on another built checkout, in the same rounds
--ours               only those main runs, and memory: no other stack, and no run at ten times the size
--only <pattern>     only the runs whose name, or whose group's name, matches
--rounds <count>     default 6
--seconds <time>     of a run's turn in a round; default 1, or 0.5 with --against
--warm-up <seconds>  default 4, which V8 takes to optimise the slowest stack
--profile <folder>   save a CPU profile of each run`;

const OPTIONS = {
    against: { type: 'string' },
    ours: { type: 'boolean' },
    only: { type: 'string', default: '.' },
    rounds: { type: 'string', default: '6' },
    seconds: { type: 'string' },
    'warm-up': { type: 'string', default: '4' },
    profile: { type: 'string' },
    help: { type: 'boolean' }
};

function toRounds(text) {
    if (!/^[1-9]\d*$/.test(text)) {
        throw new Error('--rounds takes a whole number of 1 or more');
    }

    return Number(text);
}

function toSeconds(text, name) {
    if (!/^\d+(\.\d+)?$/.test(text) || Number(text) < 0.2) {
        throw new Error(`--${name} takes a number of seconds, 0.2 or more`);
    }

    return Number(text);
}

function toCheckout(folder) {
    // npm runs a script in the package's folder, and says where it was called from.
    const checkout = Path.resolve(process.env.INIT_CWD ?? '.', folder);
    if (!Fs.existsSync(Path.join(checkout, 'dist/index.js'))) {
        throw new Error(`--against takes a built checkout. Run "npm ci" in ${checkout}`);
    }

    return checkout;
}

function toSettings(values) {
    return {
        against: values.against && toCheckout(values.against),
        isOursOnly: values.ours,
        pattern: new RegExp(values.only),
        rounds: toRounds(values.rounds),
        seconds: toSeconds(values.seconds ?? (values.against ? '0.5' : '1'), 'seconds'),
        warmUp: toSeconds(values['warm-up'], 'warm-up'),
        profileFolder: values.profile,
        isProfiled: values.profile !== undefined
    };
}

/** The same run on another checkout. That has an example of its own, whose page may differ. */
function twinOf(run, checkout) {
    const body = run.stack === 'example' ? `other ${run.body}` : run.body;
    return { ...run, name: `${run.name} (other)`, twinOf: run.name, checkout, body };
}

function selectRuns(group, { against, isOursOnly, pattern }) {
    return Object.entries(group.runs)
        .map(([name, run]) => ({ name, ...run }))
        .filter((run) => pattern.test(run.name) || pattern.test(group.name))
        .filter((run) => run.isCompared || !isOursOnly)
        .flatMap((run) => (against && run.isCompared ? [run, twinOf(run, against)] : [run]));
}

function listNames() {
    const groups = [...GROUPS, { name: 'memory', runs: MEMORY_RUNS }];
    return groups.map(({ name, runs }) => `${name}: ${Object.keys(runs).join('; ')}`).join('\n');
}

async function measure(groups, settings) {
    const { rounds, seconds, isProfiled, profileFolder } = settings;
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

    const ratios = GROUPS.flatMap((group) => group.ratios);
    printReport(results, ratios);
}

async function main() {
    const { values } = parseArgs({ options: OPTIONS });
    if (values.help) {
        console.log(`${USAGE}\n\nGroups and their runs:\n${listNames()}`);
        return;
    }

    const settings = toSettings(values);
    const { against, pattern } = settings;
    const groups = GROUPS.map((group) => selectRuns(group, settings)).filter((runs) => runs.length > 0);
    const memoryRuns = Object.keys(MEMORY_RUNS).filter((name) => pattern.test(name) || pattern.test('memory'));

    if (groups.length === 0 && memoryRuns.length === 0) {
        throw new Error(`The options leave none of these runs:\n${listNames()}`);
    }

    console.log(`Node ${process.version}, on ${Os.availableParallelism()} cores of ${Os.cpus()[0].model}.`);
    if (against) {
        console.log(`The other checkout is ${against}.`);
    }

    if (groups.length > 0) {
        await measure(groups, settings);
    }

    await printMemory(memoryRuns, against);
}

main().then(
    () => process.exit(),
    (err) => {
        console.error(err.message);
        process.exit(1);
    }
);
