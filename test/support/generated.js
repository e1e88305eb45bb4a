'use strict';

// Runs generated tests in short batches, and reports a failure as a list of steps.

const fc = require('fast-check');

const { SEEDED } = require('./server');

/** Splits one seeded series of `total` cases into batches of `size`. `parameters` makes fast-check run one batch. */
function batchesOf(total, size) {
    const batches = [];
    for (let first = 0; first < total; first += size) {
        const numRuns = Math.min(size, total - first);
        batches.push({
            title: `cases ${first} to ${first + numRuns - 1}`,
            parameters: { ...SEEDED, path: String(first), numRuns }
        });
    }

    return batches;
}

/**
 * Calls `check(value, note)` for each generated value. A failure shows the lines that its case gave to `note`,
 * and the parameters that run that case alone.
 */
async function checkCases(arbitrary, parameters, check) {
    let failedSteps;

    const property = fc.asyncProperty(arbitrary, async (value) => {
        const steps = [];
        try {
            await check(value, (line) => steps.push(line));
        } catch (err) {
            failedSteps = [...steps];
            throw err;
        }
    });

    const run = await fc.check(property, parameters);
    if (!run.failed) {
        return;
    }

    const report = [
        run.errorInstance.message,
        `To run this case alone: { seed: ${run.seed}, path: '${run.counterexamplePath}', numRuns: 1 }`,
        ...failedSteps
    ];
    const failure = new Error(report.join('\n        '));
    failure.stack = run.errorInstance.stack;
    throw failure;
}

module.exports = { batchesOf, checkCases };
