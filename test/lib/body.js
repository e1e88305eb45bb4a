'use strict';

const Zlib = require('node:zlib');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');

const { deflatePiece, joinGzip } = require('../../lib/body/gzip');
const { KeptBody } = require('../../lib/body/kept-body');
const { fill } = require('../../lib/body/shell');
const { SEEDED } = require('../support/server');

const { it } = (exports.lab = Lab.script());

it('joins compressed pieces and their holes into gzip that always inflates to the page', () => {
    const large = fc
        .tuple(fc.string({ unit: 'grapheme', minLength: 1 }), fc.constantFrom(1023, 1025, 65_535, 70_000))
        .map(([text, length]) => text.repeat(Math.ceil(length / text.length)));
    const text = fc.oneof(
        fc.constant(''),
        fc.string(),
        fc.string({ unit: 'grapheme' }),
        fc.constantFrom('x'.repeat(1024), 'x'.repeat(1025)),
        large
    );

    fc.assert(
        fc.property(
            text,
            fc.array(fc.tuple(text, text), { maxLength: 5 }),
            fc.constantFrom(0, 1, 6, 9),
            (first, rest, level) => {
                const shell = {
                    pieces: [first, ...rest.map(([, piece]) => piece)],
                    holes: rest.map(() => ({ fallback: '' }))
                };
                const fills = rest.map(([filling]) => filling);
                expect(
                    Zlib.gunzipSync(new KeptBody(shell, 'utf8', { level }).gzip(fills)).toString() ===
                        fill(shell, fills)
                ).to.be.true();
            }
        ),
        { ...SEEDED, numRuns: 300 }
    );
});

it('keeps its checksum over an empty buffer without memory, for which zlib would start again', () => {
    const plain = Buffer.from('page');
    const gzip = joinGzip([{ plain, deflated: deflatePiece(plain) }], [Buffer.from(new ArrayBuffer(0))]);
    expect(Zlib.gunzipSync(gzip).toString()).to.equal('page');
});
