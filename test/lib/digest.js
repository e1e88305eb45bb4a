'use strict';

const Crypto = require('node:crypto');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { digest } = require('../../lib/digest');

const { describe, it } = (exports.lab = Lab.script());

describe('digest()', () => {
    it('gives the start of the SHA-256, in base64url', () => {
        expect(digest('abc')).to.equal('ungWv48Bz-pBQUDeXa4iI7');
    });

    it('gives the same on a Node without crypto.hash', (flags) => {
        const { hash } = Crypto;
        Crypto.hash = undefined;
        flags.onCleanup = () => Object.assign(Crypto, { hash });

        expect(digest('abc')).to.equal('ungWv48Bz-pBQUDeXa4iI7');
    });
});
