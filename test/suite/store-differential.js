'use strict';

// Small applications, each run with and without `store`. While the data stands, visitors get the same from both, and
// extensions and listeners see the same.
//
// Left out, because no rule can see them (docs/cache.md lists them too):
// - an access check in a `pre` method for a visitor without credentials;
// - a handler's change inside an object that `request.app` already had;
// - an extension that, by a header that is in no key, gives a view's template other data for each visitor, or a bound
//   page's template other data for only some.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');

const Neighbours = require('../support/differential/neighbours');
const Readers = require('../support/differential/readers');
const { KINDS, PLACES } = require('../support/differential/values');
const { script, SEEDED, viewPlugin } = require('../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

describe('among generated extensions and plugins, visitors get the same with and without the store', () => {
    const APPLICATIONS = 20;
    const anyVisits = fc.array(Neighbours.anyVisit, { minLength: 14, maxLength: 14 });

    /** Gives the number of hits. */
    async function compare(app, visits, views) {
        const plain = await Neighbours.startWithNeighbours(app, views, { hasStore: false });
        const stored = await Neighbours.startWithNeighbours(app, views, { hasStore: true });
        let hits = 0;

        for (const visit of [{ visitor: 0, url: '/name' }, ...visits]) {
            const expected = await plain.visit(visit);
            const actual = await stored.visit(visit);

            expect(actual.seen, JSON.stringify(visit)).to.equal(expected.seen);
            hits += Number(actual.isHit);
        }

        await plain.stop();
        await stored.stop();
        return hits;
    }

    for (const [index, [handler, { isRefused }]] of Object.entries(Neighbours.HANDLERS).entries()) {
        it(`from a handler that gives ${handler}`, async () => {
            const views = viewPlugin(Neighbours.FILES);
            let hits = 0;

            await fc.assert(
                fc.asyncProperty(Neighbours.anyApplication, anyVisits, async (app, visits) => {
                    hits += await compare({ ...app, handler }, visits, views);
                }),
                { seed: SEEDED.seed + index, numRuns: APPLICATIONS, endOnFailure: true, includeErrorInReport: true }
            );

            if (!isRefused) {
                expect(hits, 'hits').to.be.above(2 * APPLICATIONS);
            }
        });
    }
});

describe('visitors, extensions and listeners see the same with and without the store', () => {
    const HTML = 'text/html';
    const JSON_TYPE = 'application/json';

    /** The visits of a group come at once. */
    const VISITS = [
        [{ visitor: 0, accept: HTML }],
        [{ visitor: 1, accept: HTML }],
        [{ visitor: 2, accept: HTML }],
        [0, 2, 4].map((visitor) => ({ visitor, accept: JSON_TYPE })),
        [{ visitor: 3, accept: JSON_TYPE }]
    ];

    /** Gives the kinds of value whose route had a hit. */
    async function compare(app, views, label) {
        const plain = await Readers.startWithReaders(app, views, { hasStore: false });
        const stored = await Readers.startWithReaders(app, views, { hasStore: true });
        const kindsWithHits = new Set();

        for (const kind of Object.keys(KINDS)) {
            for (const group of VISITS) {
                const expected = await Promise.all(group.map((visit) => plain.visit(kind, visit)));
                const actual = await Promise.all(group.map((visit) => stored.visit(kind, visit)));

                for (const [index, { seen, isHit }] of actual.entries()) {
                    expect(seen, `${kind}, ${label}, ${JSON.stringify(group[index])}`).to.equal(expected[index].seen);
                    if (isHit) {
                        kindsWithHits.add(kind);
                    }
                }
            }
        }

        await plain.stop();
        await stored.stop();
        return [...kindsWithHits];
    }

    /** Leaves out the last case that the head of this file names. */
    function readersFor({ isViewContext }) {
        return Object.entries(Readers.READERS).filter(([, readers]) => !(isViewContext && readers.isShownByTemplate));
    }

    /** A page whose entity an extension changes is not kept. */
    function kindsThatMustHit({ hitsWith }, readers) {
        const kinds = hitsWith && !readers.change ? Object.keys(KINDS) : [];
        return kinds.filter((kind) => hitsWith === 'any value' || KINDS[kind].isPlain);
    }

    for (const [placeName, place] of Object.entries(PLACES)) {
        describe(`of each kind of value in ${placeName}`, () => {
            for (const [setUpName, setUp] of Object.entries(Readers.SET_UPS)) {
                it(`with ${setUpName}`, async () => {
                    const views = viewPlugin(Readers.FILES);

                    for (const [readersName, readers] of readersFor(place)) {
                        const kindsWithHits = await compare({ place, readers, setUp }, views, readersName);

                        const withoutHits = kindsThatMustHit(place, readers).filter(
                            (kind) => !kindsWithHits.includes(kind)
                        );
                        expect(withoutHits, `kinds without a hit, ${readersName}`).to.equal([]);
                    }
                });
            }
        });
    }
});
