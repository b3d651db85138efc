# @package _global_
filter: {bias: true}
