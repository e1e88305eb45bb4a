'use strict';

// Given a folder, as by test:e2e and test:package, lab runs just that and measures no coverage.
const isWholeSuite = !process.argv.slice(2).some((arg) => /^test[/\\]/.test(arg));

const coverage = {
    coverage: true,
    threshold: 100,
    'coverage-all': true,
    'coverage-exclude': [
        '.ci',
        '.labrc.js',
        'bench',
        'dist',
        'eslint.config.js',
        'example',
        'index.ts',
        'node_modules',
        'scripts',
        'test'
    ]
};

module.exports = {
    paths: ['test/lib', 'test/plugins', 'test/suite'],
    typescript: true,
    assert: '@hapi/code',
    timeout: 60_000,
    leaks: false,
    reporter: ['console', './test/support/tally.js'],
    output: ['stdout', 'stdout'],
    ...(isWholeSuite && coverage)
};
