'use strict';

const Zlib = require('node:zlib');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');

const { deflatePiece, joinGzip, KeptBody } = require('../../lib/response/kept-body');
const { fill } = require('../../lib/request/shell');
const { SEEDED } = require('../support/server');

const { describe, it } = (exports.lab = Lab.script());

describe("a kept body's gzip", () => {
    it('always inflates to the page, whatever its pieces and holes', () => {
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

        const inflatesToPage = fc.property(text, fc.array(fc.tuple(text, text), { maxLength: 5 }), (first, rest) => {
            const pieces = [first, ...rest.map(([, piece]) => piece)];
            const shell = { pieces, holes: rest.map(() => ({ fallback: '' })) };
            const fills = rest.map(([filling]) => filling);

            const gzip = new KeptBody(shell, 'utf8', true).gzip(fills);

            const isPage = Zlib.gunzipSync(gzip).toString() === fill(shell, fills);
            expect(isPage).to.be.true();
        });

        fc.assert(inflatesToPage, { ...SEEDED, numRuns: 300 });
    });

    it('keeps its checksum over an empty buffer without memory, for which zlib would start again', () => {
        const plain = Buffer.from('page');

        const gzip = joinGzip([{ plain, deflated: deflatePiece(plain) }], [Buffer.from(new ArrayBuffer(0))]);

        expect(Zlib.gunzipSync(gzip).toString()).to.equal('page');
    });
});
