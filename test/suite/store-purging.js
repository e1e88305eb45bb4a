'use strict';

const CatboxMemory = require('@hapi/catbox-memory');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { checkPurging } = require('../support/purging');
const { script, SEEDED } = require('../support/server');

const { it } = (exports.lab = script(Lab.script()));

it('shows no read older data once a purge has resolved, on two servers with a slow cache and different clocks', async () => {
    const engines = () => Array(2).fill(new CatboxMemory.Engine());
    expect(await checkPurging(engines, { ...SEEDED, numRuns: 30 })).to.be.above(200);
});
