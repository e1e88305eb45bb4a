'use strict';

// Measures the runs of one group in interleaved rounds, so that a change in the machine's speed reaches all of them alike.

const Fs = require('node:fs');
const Os = require('node:os');
const Path = require('node:path');

const { Programs } = require('../test/support/programs');
const { launch } = require('./launch');
const { createLoad } = require('./load');
const { checkBodies, prepareVisits } = require('./visits');

/** Each round starts one run later, so that no run keeps the better place. */
function inOrderOf(round, entrants) {
    const first = round % entrants.length;
    return [...entrants.slice(first), ...entrants.slice(0, first)];
}

/** One run's turn. The server counts the requests itself, because it also works on those that wrk abandons at the end. */
async function measureTurn({ server, load }, { seconds, isProfiled }) {
    if (isProfiled) {
        await server.ask('startProfile');
    }

    const before = await server.ask('usage');
    const loaded = await load(seconds);
    const after = await server.ask('usage');
    const profile = isProfiled ? await server.ask('stopProfile') : undefined;

    const requests = after.requests - before.requests;
    return { ...loaded, requests, cost: (after.time - before.time) / requests, profile };
}

async function takeTurns(entrants, settings) {
    const turns = new Map(entrants.map((entrant) => [entrant, []]));

    for (let round = 0; round < settings.rounds; ++round) {
        for (const entrant of inOrderOf(round, entrants)) {
            turns.get(entrant).push(await measureTurn(entrant, settings));
        }
    }

    return entrants.map((entrant) => ({ ...entrant.run, turns: turns.get(entrant) }));
}

/** Does the work for two items at a time. It is for what is not measured. */
async function inPairs(items, work) {
    for (let index = 0; index < items.length; index += 2) {
        await Promise.all(items.slice(index, index + 2).map(work));
    }
}

/** Gives each run back with its `turns`, one for each round. A turn's `cost` is microseconds of processor time a request. */
exports.measureGroup = async (runs, settings) => {
    const folder = Fs.mkdtempSync(Path.join(Os.tmpdir(), 'ironbound-bench-'));
    const redises = [];
    const entrants = runs.map((run) => ({ run }));

    async function startRedis() {
        const programs = new Programs();
        redises.push(programs);
        return `redis://127.0.0.1:${(await programs.redis()).port}`;
    }

    async function prepare(entrant) {
        const { run } = entrant;
        const redisUrl = run.needsRedis ? await startRedis() : undefined;
        entrant.server = await launch(run.stack, { ...run.options, redisUrl }, run.checkout);

        const { port } = entrant.server;
        const visits = await prepareVisits(run, port);
        await checkBodies(run, port, visits);
        entrant.load = createLoad(run, port, visits, folder);
    }

    try {
        await inPairs(entrants, prepare);
        await inPairs(entrants, ({ load }) => load(settings.warmUp));
        return await takeTurns(entrants, settings);
    } finally {
        await Promise.all(entrants.map(({ server }) => server?.stop()));
        await Promise.all(redises.map((programs) => programs.stop()));
        Fs.rmSync(folder, { recursive: true });
    }
};
