'use strict';

/** A lab reporter that ends the run with one line: "N passed, N failed". */
module.exports = class Tally {
    start() {}

    test() {}

    end({ tests, errors }) {
        const ran = tests.filter((test) => !test.skipped && !test.todo);
        const failed = ran.filter((test) => test.err).length;
        const passed = ran.length - failed;

        this.report(`${passed} passed, ${failed + errors.length} failed\n`);
    }
};
