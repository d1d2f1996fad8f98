//! `Vector` for the processors that have AVX2 or AVX-512.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::*;

/// Only `kernel!` may name this type: its methods rely on that check for AVX2.
#[derive(Clone, Copy)]
pub(crate) struct Avx2([__m256d; 2]);

macro_rules! each_half {
    ($by:expr, $($x:expr),*) => {{
        // SAFETY: the type is used only behind the check in `kernel!`. The casts are between
        // 256-bit vectors, for which every bit pattern is valid.
        #[allow(clippy::missing_transmute_annotations, clippy::useless_transmute)]
        let halves = unsafe {
            [transmute($by($(transmute($x.0[0])),*)), transmute($by($(transmute($x.0[1])),*))]
        };
        Avx2(halves)
    }};
}

operations! {
    Avx2, each_half,
    operators {
        Add add _mm256_add_pd; Sub sub _mm256_sub_pd; Mul mul _mm256_mul_pd;
        Div div _mm256_div_pd; BitAnd bitand _mm256_and_pd; BitOr bitor _mm256_or_pd;
        BitXor bitxor _mm256_xor_pd;
    }
    binary {
        lt _mm256_cmp_pd::<_CMP_LT_OQ>; le _mm256_cmp_pd::<_CMP_LE_OQ>;
        eq _mm256_cmp_pd::<_CMP_EQ_OQ>; ne _mm256_cmp_pd::<_CMP_NEQ_UQ>;
        min _mm256_min_pd; max _mm256_max_pd;
        same_bits _mm256_cmpeq_epi64;
        wrapping_add _mm256_add_epi64; wrapping_sub _mm256_sub_epi64;
    }
    unary { floor _mm256_floor_pd; ceil _mm256_ceil_pd; sqrt _mm256_sqrt_pd; }
    fn load(values: &[f64; PACK]) -> Self {
        // SAFETY: both types are 64 bytes, and every bit pattern is valid for both.
        Self(unsafe { transmute::<[f64; PACK], [__m256d; 2]>(*values) })
    }
    fn array(self) -> [f64; PACK] {
        // SAFETY: as in `load`.
        unsafe { transmute::<[__m256d; 2], [f64; PACK]>(self.0) }
    }
    fn splat(value: f64) -> Self { Self::load(&[value; PACK]) }
    fn shl<const N: i32>(self) -> Self { each_half!(_mm256_slli_epi64::<N>, self) }
    fn shr<const N: i32>(self) -> Self { each_half!(_mm256_srli_epi64::<N>, self) }
    fn bits(self) -> u8 {
        // SAFETY: the type is used only behind the check in `kernel!`.
        unsafe { (_mm256_movemask_pd(self.0[0]) | _mm256_movemask_pd(self.0[1]) << 4) as u8 }
    }
}

/// Only `kernel!` may name this type: its methods rely on that check for AVX-512.
#[derive(Clone, Copy)]
pub(crate) struct Avx512(__m512d);

macro_rules! whole {
    ($by:expr, $($x:expr),*) => {{
        // SAFETY: the type is used only behind the check in `kernel!`. The casts are between
        // 512-bit vectors, for which every bit pattern is valid.
        #[allow(clippy::missing_transmute_annotations, clippy::useless_transmute)]
        let result = unsafe { transmute($by($(transmute($x.0)),*)) };
        Avx512(result)
    }};
}

/// A comparison as a vector of masks. The compiler folds that into the operation that uses it.
#[inline]
#[target_feature(enable = "avx512f,avx512dq")]
fn compare<const TEST: i32>(a: __m512d, b: __m512d) -> __m512i {
    _mm512_movm_epi64(_mm512_cmp_pd_mask::<TEST>(a, b))
}

#[inline]
#[target_feature(enable = "avx512f,avx512dq")]
fn compare_bits(a: __m512i, b: __m512i) -> __m512i {
    _mm512_movm_epi64(_mm512_cmpeq_epi64_mask(a, b))
}

operations! {
    Avx512, whole,
    operators {
        Add add _mm512_add_pd; Sub sub _mm512_sub_pd; Mul mul _mm512_mul_pd;
        Div div _mm512_div_pd; BitAnd bitand _mm512_and_pd; BitOr bitor _mm512_or_pd;
        BitXor bitxor _mm512_xor_pd;
    }
    binary {
        lt compare::<_CMP_LT_OQ>; le compare::<_CMP_LE_OQ>;
        eq compare::<_CMP_EQ_OQ>; ne compare::<_CMP_NEQ_UQ>;
        min _mm512_min_pd; max _mm512_max_pd;
        same_bits compare_bits;
        wrapping_add _mm512_add_epi64; wrapping_sub _mm512_sub_epi64;
    }
    unary {
        floor _mm512_roundscale_pd::<{ _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC }>;
        ceil _mm512_roundscale_pd::<{ _MM_FROUND_TO_POS_INF | _MM_FROUND_NO_EXC }>;
        sqrt _mm512_sqrt_pd;
    }
    fn load(values: &[f64; PACK]) -> Self {
        // SAFETY: both types are 64 bytes, and every bit pattern is valid for both.
        Self(unsafe { transmute::<[f64; PACK], __m512d>(*values) })
    }
    fn array(self) -> [f64; PACK] {
        // SAFETY: as in `load`.
        unsafe { transmute::<__m512d, [f64; PACK]>(self.0) }
    }
    fn splat(value: f64) -> Self { Self::load(&[value; PACK]) }
    fn shl<const N: i32>(self) -> Self {
        let count = Self::splat(f64::from_bits(N as u64));
        whole!(_mm512_sllv_epi64, self, count)
    }
    fn shr<const N: i32>(self) -> Self {
        let count = Self::splat(f64::from_bits(N as u64));
        whole!(_mm512_srlv_epi64, self, count)
    }
    fn bits(self) -> u8 {
        // SAFETY: the type is used only behind the check in `kernel!`.
        unsafe { _mm512_movepi64_mask(_mm512_castpd_si512(self.0)) }
    }
}
